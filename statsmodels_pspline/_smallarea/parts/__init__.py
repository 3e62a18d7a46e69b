"""The parts of an `AreaPredictor`. One that a fit does not use is a null object."""

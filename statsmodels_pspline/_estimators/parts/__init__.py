"""The parts that several estimators share."""

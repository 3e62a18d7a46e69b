"""What the tests share: comparisons, reference values, data and dense formulas."""

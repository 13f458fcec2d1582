"""What users pass, as numbers: arrays, data frames, factors and formulas."""

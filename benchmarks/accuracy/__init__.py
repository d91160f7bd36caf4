"""How accurate the estimators are, beside DataSketches and the papers they come from."""

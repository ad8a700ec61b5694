"""What is asked of a predictor and a domain. It never sees an estimator's class."""

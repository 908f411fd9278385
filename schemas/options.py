"""Choices and defaults that the library and the command line share. Importing this loads nothing heavy."""

FEATURE_SETS = ("basic", "extended")

METHODS = ("auto", "percolator", "kall2007", "reset", "engine")
LEARNERS = ("svm", "boosting")
DEFAULT_LEARNER = "svm"
DEFAULT_METHOD = "auto"
DEFAULT_FDR = 0.01
DEFAULT_SEED = 1

OUTPUT_FORMATS = ("tsv", "mzid", "pepxml", "pin", "parquet")
DEFAULT_OUTPUTS = ("tsv", "mzid")

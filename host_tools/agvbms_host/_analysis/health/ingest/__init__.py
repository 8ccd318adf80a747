"""From a log's rows to the features of each window."""

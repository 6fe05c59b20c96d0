"""Files: svmlight data, tables, and saved models."""

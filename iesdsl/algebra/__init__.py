"""The checked model: labelled sparse blocks over atoms, free of syntax."""

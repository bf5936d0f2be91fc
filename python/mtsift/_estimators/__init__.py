"""The estimators: settings with one method, `fit`."""

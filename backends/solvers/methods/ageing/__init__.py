"""The method `ageing`."""

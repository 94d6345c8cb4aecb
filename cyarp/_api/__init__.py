"""Public functions and result classes: validate, call a driver, package."""

"""Only a name that pickles use."""

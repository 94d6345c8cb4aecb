"""The ``cyarp`` command, and the bridge that MATLAB and Octave call."""

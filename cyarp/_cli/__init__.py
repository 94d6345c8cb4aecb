"""The ``cyarp`` command, its file formats, and the bridge that MATLAB and Octave call."""

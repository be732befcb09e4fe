"""The numbers: how the policies and the bounds do on test samples."""

"""What is built on a selection of rows: the ID itself, CUR, DEIM, Nystrom and the SVD."""

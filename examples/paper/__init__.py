"""The results of Filipov and Gospodinov (arXiv:1511.09216), from banks drawn by their recipe."""

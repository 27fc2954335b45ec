"""HTML reports, the folders that hold them, and the Markdown pages of the studies."""

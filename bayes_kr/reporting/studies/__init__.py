"""The Markdown pages of the studies, with their index and PNG figures."""

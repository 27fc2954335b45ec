"""Case counts and the reader of their files, the public data, and Korea's regions."""

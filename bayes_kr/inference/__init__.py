"""``kr.fit``, and the inference methods."""

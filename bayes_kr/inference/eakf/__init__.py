"""The ensemble adjustment Kalman filter as a method of ``kr.fit``."""

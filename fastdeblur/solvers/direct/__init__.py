"""Eq. 12 in a basis that makes it diagonal (Appendix B)."""

"""The named rules for λ of Appendix A, and the sums over modes that they need."""

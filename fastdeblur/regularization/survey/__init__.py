"""The survey behind ``lam="auto"``: a periodogram, a model fitted to it, and that model's expected error."""

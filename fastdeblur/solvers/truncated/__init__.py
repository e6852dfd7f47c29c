"""Iterations without a penalty, which regularise by stopping early (§4.1)."""

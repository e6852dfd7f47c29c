"""Non-negativity, photon counts and total variation, by ADMM."""

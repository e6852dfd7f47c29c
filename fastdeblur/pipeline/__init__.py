"""The stages that every call goes through: prepare, gather evidence, choose, solve and diagnose."""

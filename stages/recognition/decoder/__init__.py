"""The search that turns an acoustic model's scores into words."""

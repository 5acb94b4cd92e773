"""Legs of dated coupons, rights on them, and their place on a model's tenor."""

"""Designs and the allocation rule. Pure: state goes in, a probability comes out."""

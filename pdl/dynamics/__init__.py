"""Rigid-body models: numeric on Pinocchio, and symbolic on CasADi."""

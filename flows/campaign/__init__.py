"""Campaigns: one episode at a time, on a schedule, with gated promotion."""

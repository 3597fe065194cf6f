"""Stop a servo, and notice one that does not follow its commands."""

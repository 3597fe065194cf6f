"""Any fixed-base robot, described in params.yaml."""

"""DVC: versioned data, and dvc.yaml."""

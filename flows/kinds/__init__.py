"""Each kind of command's trials. They need plants, which `pdl/kinds/` may not import."""

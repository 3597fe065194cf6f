"""What a robot must supply to plug into the method. `pdl.arm` and `pdl.biped` supply it."""

"""What a study or a caller may set. These modules are light, since every command reads them."""

"""Says how the numbers of each copy follow from its index, whatever the source of uncertainty."""

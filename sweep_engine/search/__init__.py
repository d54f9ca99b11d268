"""From a space and its noise to the best codewords that can be found."""

"""junction-cv: the depletion capacitance of one junction, or its area and perimeter parts from several."""

"""Drawing the plots that workbench.data.plot describes."""

"""`hourahead demo`: a bundled 118-bus market, run over HTTP as any client would."""

"""The germination model of Csilléry et al.: its statement, its design and its likelihood."""

"""The germination model of Csilléry et al.: its processes, design and likelihood."""

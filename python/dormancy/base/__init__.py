"""What all subjects share in public: the base classes of fits and models, and their comparison."""

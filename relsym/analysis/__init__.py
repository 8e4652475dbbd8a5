"""Questions about lifetimes: equivalence factors, studies, designs, stress, claims."""

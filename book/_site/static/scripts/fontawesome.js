// Replaces the theme's 1.5 MB of icon scripts. Its icon font draws the same icons.

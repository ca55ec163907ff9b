"""What components are: their class, their dipole, and other spatial filters than ICA."""

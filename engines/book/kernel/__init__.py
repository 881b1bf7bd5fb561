"""This package takes columns of Turbos back through the stages, on one mesh."""

"""Stages that pack bits, damage them, and make up for the damage."""

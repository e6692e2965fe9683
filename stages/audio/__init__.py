"""Stages that resample and clean audio."""

"""One thin module a resource."""

from fastapi import APIRouter

ROUTERS: list[APIRouter] = []

"""Files of models, trees and statistics."""

//! The covariates of every cell, as rows of one design matrix.

use crate::error::{Result, require};

/// Cells with the same covariates share a row.
pub struct Design {
    matrix: Vec<f64>,
    columns: usize,
    /// The row of each cell, by patch then time; empty when there is only one row.
    cells: Vec<u32>,
    pub patches: usize,
    pub times: usize,
}

impl Design {
    pub fn new(
        matrix: Vec<f64>,
        columns: usize,
        cells: Vec<u32>,
        patches: usize,
        times: usize,
    ) -> Result<Self> {
        let size = patches.saturating_mul(times);
        require(size > 0, "a design needs a patch and a time")?;
        require(size < u32::MAX as usize, "the design has too many cells")?;
        let rows = matrix.len().checked_div(columns).unwrap_or(0);
        require(rows > 0, "the design matrix is empty")?;
        let finite = matrix.iter().all(|v| v.is_finite());
        require(finite, "the design matrix is not finite")?;
        let complete = cells.is_empty() || cells.len() == size;
        require(complete, "each cell needs a design row")?;
        let in_range = cells.iter().all(|&row| (row as usize) < rows);
        require(in_range, "a design row is out of range")?;
        Ok(Self {
            matrix,
            columns,
            cells,
            patches,
            times,
        })
    }

    pub fn rows(&self) -> usize {
        self.matrix.len() / self.columns
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline]
    pub fn row_of(&self, patch: usize, time: usize) -> u32 {
        let cell = patch * self.times + time;
        self.cells.get(cell).copied().unwrap_or(0)
    }

    #[inline]
    pub fn row(&self, row: u32) -> &[f64] {
        &self.matrix[row as usize * self.columns..][..self.columns]
    }

    /// Whether every entry of a column is a valid level: at least 0, and below `levels`.
    pub fn holds_levels(&self, column: usize, levels: usize) -> bool {
        let mut rows = self.matrix.chunks_exact(self.columns);
        column < self.columns && rows.all(|row| (0.0..levels as f64).contains(&row[column]))
    }

    pub fn is_constant(&self, column: usize) -> bool {
        let mut rows = self.matrix.chunks_exact(self.columns);
        rows.all(|row| row[column] == self.matrix[column])
    }
}

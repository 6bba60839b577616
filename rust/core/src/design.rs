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
        require(
            patches > 0 && times > 0,
            "a design needs a patch and a time",
        )?;
        let size = patches
            .checked_mul(times)
            .filter(|&size| size < u32::MAX as usize);
        require(size.is_some(), "the design has too many cells")?;
        require(
            columns > 0 && matrix.len() >= columns,
            "the design matrix is empty",
        )?;
        require(
            matrix.iter().all(|v| v.is_finite()),
            "the design matrix is not finite",
        )?;
        require(
            cells.is_empty() || Some(cells.len()) == size,
            "each cell needs a design row",
        )?;
        let rows = matrix.len() / columns;
        require(
            cells.iter().all(|&row| (row as usize) < rows),
            "a design row is out of range",
        )?;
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
        self.cells
            .get(patch * self.times + time)
            .copied()
            .unwrap_or(0)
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
        self.matrix
            .chunks_exact(self.columns)
            .all(|row| row[column] == self.matrix[column])
    }
}
